python - <<'END'
import numpy as np

rng = np.random.default_rng(0)
counts = rng.poisson(rng.gamma(0.3, 2, (4, 300))[np.arange(2000) % 4])
with open("counts.csv", "w") as file:
    print("cell", *(f"gene{j}" for j in range(300)), sep=",", file=file)
    for i, row in enumerate(counts):
        print(f"cell{i}", *row, sep=",", file=file)
END
cjfeast solve counts.csv --largest 6 --center --out pca --csv
cjfeast verify counts.csv pca
cjfeast plot pca --out scree.png
python - <<'END'
from cjfeast_mpi import load_result

result = load_result("pca")
U, s, Vh = result.to_numpy()
print(result.column_labels[abs(Vh[0]).argmax()], "weighs most in the first component")
END

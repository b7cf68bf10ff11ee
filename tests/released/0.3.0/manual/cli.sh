cjfeast solve gallery:laplacian2d:60 --smallest 6
mpirun -n 2 cjfeast solve gallery:gradient2d:60 --interval 0.1 0.3 --tol 1e-14 --out out
cjfeast eig gallery:laplacian2d:60 --lowest 6 --hertz --out modes
cjfeast verify gallery:laplacian2d:60 modes --exact-count
cjfeast count gallery:gradient2d:60 --interval 0.1 0.3
cjfeast verify gallery:gradient2d:60 out
cjfeast plot gallery:gradient2d:60 --interval 0.1 0.3 --out density.png
cjfeast plot out --out result.png
cjfeast convert gallery:gradient2d:60 A.petsc
cjfeast info

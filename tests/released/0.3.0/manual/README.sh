cjfeast solve gallery:gradient2d:40 --largest 6 --center --out components --csv
cjfeast verify gallery:gradient2d:40 components
cjfeast eig gallery:laplacian2d:40 --lowest 20 --hertz --out modes
mpirun -n 2 .venv/bin/cjfeast solve gallery:gradient2d:100 --interval 0 0.2 --tol 1e-14 --out out
.venv/bin/cjfeast verify gallery:gradient2d:100 out

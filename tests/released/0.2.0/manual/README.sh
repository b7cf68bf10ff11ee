mpirun -n 2 .venv/bin/cjfeast solve gallery:gradient2d:100 --interval 0 0.2 --tol 1e-14 --out out
.venv/bin/cjfeast verify gallery:gradient2d:100 out

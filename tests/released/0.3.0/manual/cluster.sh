mpirun -n 2 cjfeast solve gallery:gradient2d:300 --interval 0 0.1 --dry-run
job="cjfeast solve gallery:gradient2d:150 --interval 0 0.2 --factor no --checkpoint saved --out result"
$job --time-limit 0.1 || test $? = 75
mpirun -n 2 $job

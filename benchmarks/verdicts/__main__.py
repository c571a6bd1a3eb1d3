from benchmarks.verdicts.study import main

main()

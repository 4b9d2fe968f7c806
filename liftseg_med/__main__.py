from liftseg_med.cli import main

main()

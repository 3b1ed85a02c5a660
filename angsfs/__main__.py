from angsfs.cli import main

main()

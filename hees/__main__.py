from hees.cli import main

main()

from stridec.cli.main import main

main()

from xtspj_cli.cli.main import main

main()

from pemsens_cli.main import main

main(prog_name="pemsens")

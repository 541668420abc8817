from detector.cli.main import main

main(prog_name="garch-cfar")

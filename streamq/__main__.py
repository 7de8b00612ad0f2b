from streamq.cli.main import run

run()

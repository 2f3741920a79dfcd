from gpuphylo.cli.main import run

run()

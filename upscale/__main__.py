from upscale.cli import main

main(prog_name="upscale")

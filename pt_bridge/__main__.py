from pt_bridge.cli import main

main()

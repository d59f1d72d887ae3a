from uavctl.main import main

main()

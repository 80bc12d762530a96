"""The guide to the service, followed by two unprivileged accounts."""

import os

from support.loopback import wait_for
from support.recipes import recipe


def test_from_an_empty_machine_to_a_restore_drill(new_account):
    assert os.geteuid() == 0, "running programs as two users takes root"
    service, application = new_account(), new_account()
    run_folder = service.home.parent / "run"
    run_folder.mkdir(0o755)
    os.chown(run_folder, service.uid, service.uid)

    def step(heading):
        text = recipe(heading, page="isolation.md").replace("/var/lib/jeton", str(service.home))
        return text.replace("/run/jeton", str(run_folder)).replace("www-data", str(application.uid))

    service.env |= {"JETON_PIN": service.env["PIN"], "JETON_SO_PIN": service.env["SO_PIN"]}
    service.env["PATH"] += f":{service.home.parent}"
    service.run(step("Make the token"))
    service.run('umask 077; echo "$PIN" > pin')
    settings = service.write("server.toml", step("Configure and start the server"))
    service.env["JETON_CONF"] = str(settings)

    with service.background(f"jeton serve --listen unix:{run_folder}/socket"):
        wait_for((run_folder / "socket").exists)
        application.run(step("Point the application at it"))
        assert len(application.read("signature")) == 64
        printed = service.run(step("Check the trail, back up, and drill"))
    assert "C_Sign" in printed
    assert service.read("drill.signature")

from tests.release import surface
from tests.release.recorded import missing


def test_every_command_argument_and_flag_is_still_there(release):
    assert missing(release / "commands.txt", surface.commands()) == []


def test_every_key_of_site_files_and_maps_is_still_there(release, tmp_path):
    assert missing(release / "keys.txt", surface.keys(tmp_path)) == []

"""The tests keep their caches to themselves."""

import os
from pathlib import Path

import jedi
import matplotlib


def test_the_libraries_keep_their_caches_in_this_process_own_home():
    home = Path(os.environ["HOME"])
    assert home.name.startswith("streamq-tests-")
    for cache in jedi.settings.cache_directory, matplotlib.get_cachedir():
        assert Path(cache).is_relative_to(home)

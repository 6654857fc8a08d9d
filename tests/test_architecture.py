from tests.helpers import ROOT


def test_imports_run_one_way_and_each_library_has_one_user():
    order = ["common", "devices", "model", "settings", "engines", "run", "results", "analysis", "ensemble"]
    order += ["cli", "sweep", "__main__", "__init__"]
    owners = {"cupy": "devices", "cupyx": "devices", "mpi4py": "ensemble", "h5py": "results", "matplotlib": "analysis"}
    for path in (ROOT / "mpisim").rglob("*.py"):
        layer = path.relative_to(ROOT / "mpisim").parts[0].removesuffix(".py")
        for words in (line.split() for line in path.read_text().splitlines()):
            if len(words) > 1 and words[0] in ("import", "from"):
                package, _, rest = words[1].partition(".")
                assert owners.get(package, layer) == layer, (path, words)
                if package == "mpisim" and rest:
                    assert order.index(rest.split(".")[0]) <= order.index(layer), (path, words)

import pytest

from fastdual._cli import main

# Zones 30, 7 and 120 hang on the junction 9. The slower link 1->2 is on no shortest path.
NODES = "node_id,zone_id,node_type\n1,30,centroid\n2,7,centroid\n3,120,centroid\n9,,\n"
LINKS = """link_id,from_node_id,to_node_id,free_flow_time,length,capacity
a,1,9,1,5,100
b,9,1,2,5,100
c,2,9,3,5,100
d,9,2,4,5,100
e,3,9,5,5,100
f,9,3,7,5,100
g,1,2,6,1,100
"""
TRIPS = "o_zone_id,d_zone_id,volume\n120,7,30\n30,7,60\n30,120,40\n7,30,20\n7,120,10\n120,30,50\n"
TOTALS = "zone,productions,attractions\n120,90,60\n30,120,80\n7,40,110\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder with a small town. Keywords are more CSV files."""
    monkeypatch.chdir(tmp_path)

    def write(**files):
        for name, text in files.items():
            raw = text if isinstance(text, bytes) else text.encode()
            (tmp_path / f"{name}.csv").write_bytes(raw)

    def command(line, *more, status=0, **files):
        write(**files)
        code = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert code == status, err
        return out, err

    write(node=NODES, link=LINKS, trips=TRIPS, totals=TOTALS)
    return command

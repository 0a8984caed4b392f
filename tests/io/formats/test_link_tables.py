import numpy as np
import pytest

from fastdual.io import read_network

INF = np.inf
ENDS = "from_node_id,to_node_id,"


@pytest.fixture
def links(file):
    file("node_id,zone_id,x_coord,y_coord\n2,2,8.5,47\n1,1,9,\n", "node.csv")
    return lambda text, **options: read_network(file(text, "link.csv"), **options)


@pytest.mark.parametrize(
    ("text", "config"),
    [
        ("length (m),free_speed (km/h)\n1,2,1500,45\n", None),
        ("length,free_speed\n,,m,km/h\n1,2,1500,45\n", None),
        ("length_ft,free_speed_mph\n1,2,5280,30\n", None),
        ("length [m],speed [m/s]\n1,2,1200,10\n", "long_length,speed\nmile,mph\n"),
        ("osm_way_id,length,free_speed\n1,2,77,1500,45\n", None),
        ("osm_way_id,length,free_speed\n1,2,77,1.5,45\n", None),
        ("length,free_speed,vdf_length_mi,vdf_free_speed_mph\n1,2,1609,48,1,30\n", None),
        ("length,free_speed\n1,2,5280,30\n", "long_length,speed\nfeet,mi/h\n"),
        ("length,free_speed\n1,2,1500,45\n", "long_length,speed\nmetres,\n"),
    ],
)
def test_units(links, file, caplog, text, config):
    if config:
        file(config, "config.csv")
    assert links(ENDS + text).free_flow_time == pytest.approx([2])
    assert not caplog.text


def test_times_keep_their_last_bit(links):
    lengths = np.random.default_rng(0).random(30)
    network = links(ENDS + "length,free_speed\n" + "".join(f"1,2,{x},25\n" for x in lengths))
    assert np.array_equal(network.free_flow_time, 60 * lengths / 25)


def test_units_that_no_file_states(links, caplog):
    text = ENDS + "length,free_speed\n1,2,1500,45\n"
    assert links(text, length_unit="m").free_flow_time == pytest.approx([2])
    assert not caplog.text
    links(text)
    assert '`length_unit="m"`' in caplog.text
    with pytest.raises(ValueError, match="'knots' is not a known unit; pass `speed_unit`"):
        links(text.replace("free_speed", "free_speed (knots)"))


def test_links_that_cars_cannot_use_are_closed(links, file, caplog):
    uses = ["ALL", '"WALK, BIKE"', "bike;auto", "", "motor", "hov3+"]
    text = ENDS + "free_flow_time,allowed_uses\n" + "".join(f"1,2,3,{use}\n" for use in uses)
    file('use_group,uses\nmotor,"road, bus"\nroad,"sov,truck"\n', "use_group.csv")
    assert links(text).free_flow_time.tolist() == [3, INF, 3, 3, 3, INF]
    assert links(text, use="bike").free_flow_time.tolist() == [3, 3, 3, 3, INF, INF]
    assert links(text, use="all").free_flow_time.tolist() == [3] * 6
    assert links(ENDS + "time,allowed_uses\n1,2,3,walk\n").free_flow_time.tolist() == [3]
    assert "no link allows 'auto'" in caplog.text


def test_a_value_from_b_to_a_makes_a_link_two_way(links):
    network = links(
        "From ID,To ID,AB_Time,BA_Time,AB_Cap,BA_Cap,lanes\n1,2,2,3,10,20,2\n2,1,4,,30,,2\n"
    )
    assert network.free_flow_time.tolist() == [2, 4, 3]
    assert network.capacity.tolist() == [10, 30, 20]


def test_a_capacity_under_another_name_gets_a_warning(links, caplog):
    links(ENDS + "time,hourly_capacity\n1,2,3,900\n")
    assert "'hourly_capacity' is not read" in caplog.text


def test_a_link_with_no_time_is_closed(links, caplog):
    assert links(ENDS + "length,speed\n1,2,1,60\n2,1,1,\n").free_flow_time.tolist() == [1, INF]
    assert "line 3" in caplog.text
    with pytest.raises(ValueError, match="line 2: the link needs free_flow_time"):
        links(ENDS + "length\n1,2,1\n")


@pytest.mark.parametrize(
    "names", ["b,power", "BPR_alpha,BPR_beta", "bpr_a,bpr_b", "a,b", "alpha,b"]
)
def test_delay_parameters_under_other_names(links, names):
    network = links(f"init_node,term_node,capacity,free_flow_time,{names}\n1,2,100,10,0.5,2\n")
    assert network.link_time([200]).tolist() == [30]


def test_nodes_called_a_and_b_are_no_delay_parameters_and_strange_ones_are_named(links, caplog):
    network = links("A,B,time,my_alpha\n1,2,10,0.9\n")
    assert (network.b.tolist(), network.power.tolist()) == ([0.15], [4])
    assert "'my_alpha' is not read" in caplog.text


def test_a_column_for_each_direction(links):
    network = links(
        "link_id,a_node,b_node,direction,distance,modes,speed_ab,speed_ba,capacity_ab,capacity_ba,"
        "lanes_ab\n7,1,2,0,1000,ctw,60,30,1800,900,2\n8,1,2,-1,500,c,,10,,700,\n9,1,2,1,5,w,4,,,,\n"
    )
    assert (network.tail.tolist(), network.reverse.tolist()) == ([1, 2, 1, 2], [0, 1, 0, 1])
    assert network.free_flow_time == pytest.approx([1, 3, INF, 2])
    assert network.capacity.tolist() == [1800, 700, 0, 900]
    assert np.array_equal(network.coordinates, [[8.5, 47], [9, np.nan]], equal_nan=True)


def test_tntp_zones_with_no_links_weights_and_coordinates(file):
    file("node X Y ;\n7 -3.5 2 ;\n1 0 1 ;\n", "town_node.tntp")
    tags = "<NUMBER OF ZONES> 5\n<NUMBER OF NODES> 8\n<FIRST THRU NODE> 6\n<TOLL FACTOR> 0.02\n"
    network = read_network(
        file(tags + "1 6 9 1 1;\n6 7 9 1 1;\n7 8 9 1 1;\n8 2 9 1 1;\n", "town_net.tntp")
    )
    assert network.zones.tolist() == [1, 2, 3, 4, 5]
    assert (network.length_weight, network.toll_weight) == (0, 0.02)
    assert network.coordinates[[0, 6]].tolist() == [[0, 1], [-3.5, 2]]
    assert np.isnan(network.coordinates[1:6]).all()


def test_the_specifications_example_closes_its_cycle_paths(data):
    network = read_network(data / "gmns/Arlington_Signals")
    time = dict(zip(network.link_ids.tolist(), network.free_flow_time, strict=True))
    assert (time[10], time[21]) == (INF, pytest.approx(60 * 0.125 / 25))

import pickle

import numpy as np
import pytest

import atcfast as af
from atcfast.columns import Branch, Bus

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def awkward_net():
    net = networks.case14()
    pp.create_dcline(net, 3, 11, 8, 1.5, 0.2, 1.02, 1.05)
    pp.create_dcline(net, 4, 13, -6, 1.5, 0.2, 1.02, 1.04)
    pp.create_ext_grid(net, 9, 1.05, -14)
    pp.create_sgen(net, 2, 7.0, 2.0, scaling=0.5)
    pp.create_sgen(net, 12, 3.0, 1.0)
    net.load.loc[net.load.bus == 8, ["const_z_p_percent", "const_i_q_percent"]] = 30.0
    net.bus.loc[7, "in_service"] = False
    net.line.loc[3, "in_service"] = False
    pp.toolbox.reindex_buses(net, {old: 500 - 7 * old for old in net.bus.index})
    pp.toolbox.reindex_elements(net, "line", 2 * net.line.index + 10)
    return net


@pytest.mark.parametrize(
    "make", [awkward_net, networks.example_multivoltage, networks.create_cigre_network_hv]
)
def test_the_power_flow_is_pandapowers(make):
    net = make()
    case = pickle.loads(pickle.dumps(af.load_case(net)))
    flow, series = af.power_flow(case), case.net_index.series
    pp.runpp(net, numba=False)
    live = net.res_bus.vm_pu.notna()
    np.testing.assert_allclose(series("bus", flow.vm_pu)[live], net.res_bus.vm_pu[live], atol=1e-6)
    np.testing.assert_allclose(series("bus", flow.va_deg)[live], net.res_bus.va_degree[live], atol=1e-4)
    assert series("line", flow.p_from_mw).to_dict() == pytest.approx(
        net.res_line.p_from_mw.to_dict(), abs=1e-4
    )
    assert series("ext_grid", flow.gen_p_mw).to_dict() == pytest.approx(
        net.res_ext_grid.p_mw.to_dict(), abs=1e-4
    )
    assert [case.bus_index(bus) for bus in net.bus.index] == series("bus", np.arange(case.n_bus)).tolist()


def test_a_json_file_keeps_ratings_areas_and_costs(tmp_path):
    net = networks.case39()
    pp.to_json(net, str(tmp_path / "net.json"))
    case, original = af.load_case(tmp_path / "net.json"), af.load_case("case39")
    for row, (start, end) in enumerate(case.branch[:, :2].astype(int) + 1):
        rating = original.branch[original.branch_index(f"{start}-{end}"), Branch.RATE_A]
        assert case.branch[row, Branch.RATE_A] == pytest.approx(rating)
    np.testing.assert_array_equal(case.bus[:, Bus.AREA], original.bus[:, Bus.AREA])
    np.testing.assert_allclose(case.gencost, original.gencost)
    assert case.branch_names[case.net_index.row("trafo", 2) - 1] == "trafo 2"


def test_what_is_not_modelled_is_refused(tmp_path):
    net = networks.case9()
    pp.create_svc(net, 4, 1, -10, 1.0, 145)
    with pytest.raises(af.InputError, match="svc 0"):
        af.load_case(net)
    (tmp_path / "cut.json").write_text(pp.to_json(net)[:5000])
    with pytest.raises(af.InputError, match=r"cut\.json"):
        af.load_case(tmp_path / "cut.json")

"""mr.renormalize, against scikit-rf and the network's own impedance."""

import numpy as np
import pytest
import skrf
from networks import rlc, scattering
from support import assert_same_response, data_path

import mrwidgets as mr


@pytest.mark.parametrize("ohms", [75.0, [10.0, 300.0]])
def test_a_model_is_still_the_same_impedance(ohms):
    Z = rlc(0)
    converted = mr.renormalize(scattering(Z), ohms)
    assert_same_response(scattering(Z, ohms), converted, w=np.geomspace(1e8, 1e12, 100))
    assert converted.ports == "scattering" and np.array_equal(converted.reference, np.resize(ohms, 2))


@pytest.mark.parametrize("ohms", [50.0, [20.0, 50.0, 100.0, 75.0]])
def test_measured_data_agree_with_scikit_rf(ohms):
    path = data_path("measured", "Agilent_E5071B.s4p")
    network = skrf.Network(str(path))
    network.renormalize(np.resize(ohms, (len(network.f), 4)))
    assert np.allclose(mr.renormalize(mr.load(path), ohms).response, network.s, rtol=0, atol=1e-9)


def test_only_scattering_parameters_and_positive_ohms_are_taken():
    with pytest.raises(mr.ModelError, match="scattering"):
        mr.renormalize(rlc(0), 75)
    with pytest.raises(ValueError, match="reference"):
        mr.renormalize(scattering(rlc(0)), -75)

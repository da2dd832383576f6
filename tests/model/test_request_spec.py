import re

import pytest

from pattern_vne.model.errors import InputError
from pattern_vne.model.request_spec import parse_request

WEB = {"name": "web", "replicas": 3, "image": "nginx", "resources": {"cpu": 0.5, "nvidia.com/gpu": 1}}
DB = {"name": "db", "template": {"spec": {"containers": [{"name": "db", "resources": {"requests": {"cpu": 4}}}]}}}


def parse(name="shop", **spec):
    return parse_request({"metadata": {"name": name}, "spec": {"vms": [WEB, DB], **spec}})


def test_both_forms_of_a_vm_give_its_demand_and_the_defaults_apply():
    spec = parse()
    web, db = spec.request.groups
    assert (web.vms, dict(web.demand)) == (["web-0", "web-1", "web-2"], {"cpu": 500, "nvidia.com/gpu": 1, "pods": 1})
    assert (db.vms, dict(db.demand)) == (["db-0"], {"cpu": 4000, "pods": 1})
    assert (spec.policy, spec.rejects_when_full, spec.request.max_per_node) == ("default", False, None)


def test_the_short_form_sets_limits_for_extended_resources_only():
    assert parse().templates["web"]["spec"]["containers"][0]["resources"]["limits"] == {"nvidia.com/gpu": 1}


def test_a_vms_bandwidth_sums_its_links_over_replicas_meshes_and_repeats():
    to_db = {"from": "web", "to": "db", "bandwidth": "100M"}
    request = parse(links=[to_db, to_db, {"from": "web", "to": "web", "bandwidth": "1M"}]).request
    assert [dict(request.shape(group))["bandwidth"] for group in request.groups] == [202 * 10**6, 600 * 10**6]


def test_requests_that_ask_for_the_same_are_equal_whatever_their_names():
    assert parse("a").request == parse("b").request != parse("a", maxPerNode=1).request


def test_a_whole_number_may_have_a_point_as_some_json_writers_give_it():
    assert parse(vms=[WEB | {"replicas": 2.0}]).request.groups[0].vms == ["web-0", "web-1"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"vms": []}, "1 to 64 entries"),
        ({"vms": [WEB, WEB]}, "spec.vms[1]: the name 'web' is used twice"),
        ({"vms": ["web"]}, "spec.vms[0]: "),
        ({"vms": [WEB | {"replicas": -1}]}, "spec.vms[0]: replicas must be from 0 to 1000"),
        ({"vms": [WEB | {"replicas": True}]}, "replicas must be a whole number"),
        ({"vms": [WEB | {"replicas": 2.5}]}, "replicas must be a whole number"),
        ({"vms": [WEB | {"replicas": 1000}, DB]}, "at most 1000 VMs, not 1001"),
        ({"vms": [WEB | {"replica": 2}]}, "unknown field 'replica'"),
        ({"vms": [WEB | {"resources": {"memory": "4GB"}}]}, "spec.vms[0]: memory '4GB' has an unknown unit"),
        ({"vms": [WEB | {"resources": {"bandwidth": "1G"}}]}, "state bandwidth in spec.links"),
        ({"vms": [DB | {"image": "x"}]}, "either image and resources, or template"),
        ({"vms": [DB | {"template": {"spec": {"containers": []}}}]}, "template: spec.containers is empty"),
        ({"vms": [DB | {"template": {"spec": {"containers": [7]}}}]}, "spec.vms[0]: has the wrong form"),
        ({"links": [{"from": "web", "to": "cache"}]}, "spec.links[0]: to names 'cache'"),
        ({"maxPerNode": 0}, "maxPerNode must be from 1"),
        ({"whenFull": "wait"}, "whenFull must be one of Wait, Reject"),
    ],
)
def test_a_bad_request_is_refused_with_the_field_at_fault(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(**spec)

"""A real plant's shift records, by ThuyHaLE (OptiMoldIQ, MIT), entered through the tablet's requests."""

from support.tablet_month import check_month
from support.wheel import ROOT


def test_the_public_month_gives_every_order_its_amount(tmp_path):
    assert check_month(ROOT.parent / "shared" / "public" / "moulding-orders", tmp_path / "state") > 50

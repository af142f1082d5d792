from lit_anneal.util import clock


def test_the_clock_stands_still_while_it_is_paused(set_clock):
    set_clock(iter([1.0, 2.0, 9.0, 10.0]).__next__)
    began = clock.now()
    with clock.paused(), clock.paused():
        pass
    assert round(clock.now() - began, 6) == 2


def test_a_replaced_clock_leaves_no_trace():
    ahead = clock.wall() - clock.now()
    with clock.replaced_by(iter([0.0, 1e6]).__next__), clock.paused():
        pass
    assert clock.wall() - clock.now() < ahead + 1e3


def test_the_clock_stands_still_during_a_pause():
    ticks = iter(range(100))
    with clock.replaced_by(lambda: next(ticks)), clock.paused():
        assert clock.is_paused()
        assert clock.now() == clock.now()
    assert not clock.is_paused()

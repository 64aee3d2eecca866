from soak import soak


async def test_a_short_soak(tmp_path, protocol):
    tally, _, broken = await soak(tmp_path, events=60, seed=7, protocol=protocol)
    assert broken == []
    assert tally["arrived"] > 15 and tally["kill"] and tally["stop"]

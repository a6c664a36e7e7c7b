"""The topics by name, in reading order."""

from .paper import deme, geometric, island, kernel, kinks, meanfield, sfkpp

TOPICS = {
    module.TOPIC.name: module.TOPIC
    for module in (island, meanfield, kernel, geometric, deme, sfkpp, kinks)
}

"""The manifest agrees with the code."""

from fnmatch import fnmatch

from npe2 import PluginManifest

from napari_restore import io

CONTRIBUTIONS = PluginManifest.from_distribution("napari-restore").contributions


def test_every_readable_suffix_has_a_pattern():
    (reader,) = CONTRIBUTIONS.readers
    for suffix in io.READ_SUFFIXES:
        assert any(fnmatch(f"a{suffix}", pattern) for pattern in reader.filename_patterns), suffix


def test_every_offered_suffix_can_be_written():
    offered = {suffix for writer in CONTRIBUTIONS.writers for suffix in writer.filename_extensions}
    assert offered <= set(io.WRITE_SUFFIXES)


def test_every_widget_is_in_a_layers_menu():
    listed = {item.command for items in CONTRIBUTIONS.menus.values() for item in items}
    assert listed == {widget.command for widget in CONTRIBUTIONS.widgets}


def test_denoise_leads_the_filter_menu_and_opens_from_it(viewer):
    def entries(menu):
        menu.aboutToShow.emit()
        return {
            action.text().removesuffix(" (napari-restore)"): action for action in menu.actions()
        }

    filters = entries(entries(viewer.window.layers_menu)["Filter"].menu())
    ours = [name for name, action in filters.items() if "napari-restore" in action.text()]
    assert ours[:2] == ["Denoise", "Despeckle"]
    filters["Denoise"].trigger()
    assert list(viewer.window.dock_widgets) == ["Denoise (napari-restore)"]

"""Colours, line styles and the style sheet. A role looks the same in every plot."""

from typing import NamedTuple


class Pen(NamedTuple):
    colour: str
    dash: str = "solid"
    width: float = 1.6


# After Okabe and Ito's palette for colour-blind readers, at a lightness that suits both themes.
BLUE, ORANGE, GREEN, PINK, GOLD, SKY, GREY = "#2484C6", "#E06C10", "#009E73", "#CC79A7", "#C9A100", "#56B4E9", "#8C8C8C"

RED = "#D1301A"
MAP_SHADES = ("#F3F8FC", "#DCEBF6", "#C1DBEF", "#A0C8E6", "#79B0DB", "#4F96CE", "#2A72B0", "#174E80")

FULL = Pen(BLUE, width=2.0)
REDUCED = Pen(ORANGE, "dashed", 2.0)
ERROR = Pen(GREEN, width=1.0)
BOUND = Pen(GREY, "dotted")
WEIGHT = Pen(GOLD, "dash_dotted")
KEPT, DROPPED, UNSTABLE = ORANGE, "#9DB4C6", PINK
PINNED = (Pen(PINK, "dash_dotted", 1.3), Pen(SKY, "dotted"), Pen(GREY, "dash_dotted", 1.3))
SERIES = (FULL, REDUCED, Pen(GREEN, "dash_dotted"), Pen(PINK, "dotted", 2.0), Pen(GOLD, "dashed"), Pen(SKY), Pen(GREY))
METHOD_PENS = (
    *(Pen(colour, width=1.3) for colour in (ORANGE, BLUE, GREEN, PINK, GOLD)),
    *(Pen(colour, "dashed", 1.3) for colour in (SKY, PINK, GREY, GOLD)),
    *(Pen(colour, "dotted", 1.3) for colour in (ORANGE, BLUE, GREEN, SKY)),
)
OPTIMISED = Pen(RED)

_RULES = """
.mr-root { padding: 2px 4px; color: var(--jp-ui-font-color1); font-size: var(--jp-ui-font-size1, 13px); }
.mr-root .widget-html-content { line-height: 1.45; min-width: 0; overflow-wrap: anywhere; }
.mr-row { flex-flow: row wrap; align-items: center; column-gap: 10px; overflow: visible; }
.mr-row > * { max-width: 100%; flex: 0 0 auto; margin-left: 0; margin-right: 0; }
.mr-row .widget-checkbox label { overflow: visible; }
.mr-row .widget-checkbox input { vertical-align: -2px; }
.mr-row .widget-label { width: auto !important; }
.mr-row .widget-readout { min-width: 4.7em; }
.mr-tip { position: fixed; z-index: 9999; pointer-events: none; white-space: pre; padding: 3px 7px;
          font: 12px sans-serif;
          color: var(--jp-ui-font-color1); background: var(--jp-layout-color1, white); border: 1px solid #8C8C8C; }
.mr-details { display: flex; flex-wrap: wrap; gap: 4px 20px; align-items: flex-start;
              max-height: 260px; overflow: auto; }
.mr-root .widget-button, .mr-root .widget-toggle-button { width: auto; border-radius: 3px; }
.mr-summary { padding: 5px 10px; border-radius: 3px; background: var(--jp-layout-color2, #eee); }
.mr-note { color: var(--jp-ui-font-color2); padding: 2px 10px 0; }
.mr-bare { margin: 0; line-height: 0; }
.mr-root [hidden] { display: none !important; }
.mr-remark { margin: 2px 0; line-height: 1.4; }
.mr-remark, .mr-message { padding: 5px 10px; border-left: 4px solid #E06C10; background: rgba(224, 108, 16, 0.14); }
.mr-bad { color: #E0481C; font-weight: 600; }
.mr-stale { opacity: 0.35; }
.mr-busy { opacity: 0; animation: mr-pulse 1.2s 0.3s infinite; color: var(--jp-brand-color1); white-space: nowrap; }
.mr-progress { color: var(--jp-brand-color1); }
@keyframes mr-pulse { 0%, 100% { opacity: 1; } 50% { opacity: 0.4; } }
.mr-header { display: flex; flex-wrap: wrap; column-gap: 11px; align-items: baseline; padding: 4px 0 0 8px; }
.mr-header span { font-size: 11.5px; color: var(--jp-ui-font-color2); white-space: nowrap; }
.mr-header svg { margin-right: 3px; }
.mr-root .bqplot .tick text { font-size: 11px; }
.mr-root .bqplot .axis text.axislabel { font-size: 12px; fill: var(--jp-ui-font-color1) !important; }
.mr-root .bqplot .tick text[dy="0.71em"] { transform: translateY(4px); }
.mr-root path.line[style*="dasharray: 10, 10"] { stroke-dasharray: 7, 4 !important; }
.mr-root path.line[style*="dasharray: 2, 10"] { stroke-dasharray: 2, 3 !important; }
.mr-root .bqplot .axis .tick line { stroke: rgba(128, 128, 128, 0.22); }
.mr-root .bqplot .plotarea_background { fill: rgba(128, 128, 128, 0.05); }
.mr-root pre { margin: 0; padding: 8px 10px; background: var(--jp-cell-editor-background); white-space: pre-wrap;
               font-family: var(--jp-code-font-family, monospace); user-select: all; }
.mr-root .mr-note a { color: var(--jp-content-link-color, #2484C6) !important; text-decoration: underline; }
.mr-table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
.mr-table th, .mr-table td { padding: 1px 10px; text-align: right; }
.mr-table th { font-weight: 400; color: var(--jp-ui-font-color2); }
.mr-verdict { display: flex; flex-wrap: wrap; gap: 4px 16px; align-items: center; padding: 0; overflow-x: auto; }
.mr-verdict > div { padding: 8px 14px; color: white; min-width: 220px; align-self: stretch; }
.mr-verdict big { font-size: 17px; font-weight: 600; }
.mr-verdict td, .mr-verdict th { overflow-wrap: normal; }
.mr-good { background: #00785A; }
.mr-short { background: #A85400; }
.mr-lost { background: #C22F19; }
.mr-root .mr-ranking .widget-button { width: 90px; height: 22px; line-height: 22px; margin: 2px 0 2px 8px; }
.mr-map { gap: 2px; padding: 2px 8px; }
.mr-root .mr-map > * { height: 21px; line-height: 21px; margin: 0; padding: 0; font-size: 12px; }
.mr-column { text-align: center; color: var(--jp-ui-font-color2); }
.mr-root .mr-unstable { color: #6E1608; background: repeating-linear-gradient(135deg, #F6C3B4 0 4px, #FBE3DB 4px 8px); }
.mr-root .mr-chosen { outline: 3px solid #E06C10 !important; outline-offset: -2px; font-weight: 700; }
"""
_SHADES = "".join(
    f".mr-root .mr-shade-{k} {{ background: {shade}; color: {'white' if k > 5 else '#111'}; }}"
    for k, shade in enumerate(MAP_SHADES)
)
STYLE_SHEET = f"<style>{_RULES}{_SHADES}</style>"

"""What the methods of a result call. Results reach this package through here alone."""

from atcfast.report.charts.figures import plot
from atcfast.report.files.saving import save_result
from atcfast.report.frames import to_pandas
from atcfast.report.pages.markup import notebook_html
from atcfast.report.pages.page import write_page
from atcfast.report.view import View

__all__ = ["View", "notebook_html", "plot", "save_result", "to_pandas", "write_page"]

"""The page on which reports and derivations are set."""

PAGE_WIDTH = 76  # characters of a formula
PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,graphicx,longtable,booktabs}
\usepackage[hidelinks]{hyperref}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\setlength{\parindent}{0pt}\setlength{\parskip}{0.5ex}\setlength{\emergencystretch}{3em}
\setcounter{tocdepth}{1}
% A display that is still too wide after line breaking is scaled to fit.
\newsavebox{\display}\newsavebox{\page}
\newcommand{\fit}[1]{\sbox{\display}{$\displaystyle #1$}%
  \ifdim\wd\display>0.93\linewidth\resizebox{0.93\linewidth}{!}{\usebox{\display}}%
  \else\usebox{\display}\fi}
"""

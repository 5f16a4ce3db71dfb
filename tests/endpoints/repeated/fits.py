"""The model over visits as gls fits it, and our row to hold against it."""


def row(result):
    return result.to_frame().iloc[0]


GLS = """m <- gls(y ~ 0 + visit:stage + visit:t + visit:base + x, d, corSymm(form = ~ as.integer(visit) | USUBJID),
  varIdent(form = ~ 1 | visit), control = glsControl(tolerance = 1e-10, msTol = 1e-12, opt = "optim"))
coef(summary(m))[grep(":t$", names(coef(m))), 1:2]"""

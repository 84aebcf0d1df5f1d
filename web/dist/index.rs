// Written by `npm run build`.
[
    ("app.css", include_str!("app.css")),
    ("icons.svg", include_str!("icons.svg")),
    ("logo.svg", include_str!("logo.svg")),
    ("tallygate.js", include_str!("tallygate.js")),
]

// Written by `npm run build`.
[
    ("altcha.js", include_str!("altcha.js")),
    ("app.css", include_str!("app.css")),
    ("ask-for-link.js", include_str!("ask-for-link.js")),
    ("console.css", include_str!("console.css")),
    ("console.js", include_str!("console.js")),
    ("dashboard.js", include_str!("dashboard.js")),
    ("icons.svg", include_str!("icons.svg")),
    ("login.js", include_str!("login.js")),
    ("logo.svg", include_str!("logo.svg")),
    ("onboarding.js", include_str!("onboarding.js")),
    ("organization.js", include_str!("organization.js")),
    ("plain.js", include_str!("plain.js")),
    ("register.js", include_str!("register.js")),
    ("reset-password.js", include_str!("reset-password.js")),
    ("security.js", include_str!("security.js")),
    ("tallygate.js", include_str!("tallygate.js")),
]

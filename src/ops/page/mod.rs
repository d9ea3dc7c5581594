//! The status page's files. It shows what the other routes tell, and has no data of its own.

/// Nothing inline, nothing from elsewhere, and no way to turn text into markup.
pub const SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// The content type and the text of the file at a path.
pub fn file(path: &str) -> Option<(&'static str, &'static str)> {
    const SCRIPT: &str = "text/javascript; charset=utf-8";
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("style.css")),
        "/page/icon.svg" => ("image/svg+xml", include_str!("icon.svg")),
        "/page/main.js" => (SCRIPT, include_str!("main.js")),
        "/page/common.js" => (SCRIPT, include_str!("common.js")),
        "/page/networks.js" => (SCRIPT, include_str!("networks.js")),
        "/page/signals.js" => (SCRIPT, include_str!("signals.js")),
        "/page/plots.js" => (SCRIPT, include_str!("plots.js")),
        "/page/events.js" => (SCRIPT, include_str!("events.js")),
        _ => return None,
    })
}

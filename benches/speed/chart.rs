//! A bar chart in SVG.

const COLOURS: [&str; 6] = ["#0072b2", "#56b4e9", "#e69f00", "#cc79a7", "#009e73", "#d55e00"];
const WIDTH: usize = 820;
const LEFT: usize = 270;
const TOP: usize = 76;
/// The length of a bar at the bare library's rate.
const FULL: f64 = 440.0;
/// A longer bar is cut off here, though its figure is not.
const LONGEST: f64 = 1.12;
const BAR: usize = 11;
const GAP: usize = 10;

/// `rows` hold each module's share of the bare library's rate, if it can do the work.
pub fn shares(modules: &[&str], rows: &[(&str, Vec<Option<f64>>)]) -> String {
    let pitch = BAR * modules.len() + GAP;
    let bottom = TOP + pitch * rows.len();
    let mut parts = vec![
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(16, 24, r#"font-size="15" font-weight="bold""#, "Share of the bare library's rate"),
    ];
    for (at, name) in modules.iter().enumerate() {
        let x = 16 + at * (WIDTH - 32) / modules.len().max(4);
        parts.extend([bar(x, 36, 14.0, at), text(x + 20, 46, "", name)]);
    }
    for quarter in 0..=4 {
        let x = LEFT + FULL as usize * quarter / 4;
        parts.push(format!(r##"<path d="M{x} {} V{bottom}" stroke="#ccc"/>"##, TOP - 4));
        parts.push(text(x, TOP - 8, r#"text-anchor="middle""#, &format!("{}%", 25 * quarter)));
    }
    for (line, (title, shares)) in rows.iter().enumerate() {
        let top = TOP + line * pitch;
        parts.push(text(LEFT - 8, top + pitch / 2, r#"text-anchor="end""#, title));
        for (at, share) in shares.iter().enumerate() {
            let (y, length) = (top + at * BAR, share.map_or(0.0, |it| it.min(LONGEST) * FULL));
            let figure = share.map_or("cannot".into(), |share| format!("{:.1}%", share * 100.0));
            parts.push(bar(LEFT, y, length, at));
            parts.push(text(LEFT + length as usize + 4, y + BAR - 2, r#"font-size="10""#, &figure));
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{}\" \
         font-family=\"sans-serif\" font-size=\"12\">\n{}\n</svg>\n",
        bottom + GAP,
        parts.join("\n")
    )
}

fn bar(x: usize, y: usize, length: f64, module: usize) -> String {
    let (height, colour) = (BAR - 1, COLOURS[module % COLOURS.len()]);
    format!(r#"<rect x="{x}" y="{y}" width="{length:.1}" height="{height}" fill="{colour}"/>"#)
}

fn text(x: usize, y: usize, style: &str, content: &str) -> String {
    let content = content.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<text x="{x}" y="{y}" {style}>{content}</text>"#)
}

import { useEffect, useState } from "preact/hooks";

const darkness = matchMedia("(prefers-color-scheme: dark)");

/** Draws a component again when the theme changes; a canvas does not follow the style sheet by itself. */
export function useTheme(): "dark" | "light" {
  const [isDark, setIsDark] = useState(darkness.matches);
  useEffect(() => {
    const follow = () => setIsDark(darkness.matches);
    darkness.addEventListener("change", follow);
    return () => darkness.removeEventListener("change", follow);
  }, []);
  return isDark ? "dark" : "light";
}

export type Colour = "text" | "muted" | "line" | "card" | "wash" | `series-${number}`;

export const SERIES_COLOURS = 8;

export const seriesColour = (index: number): Colour => `series-${index % SERIES_COLOURS}`;

/** As `#rrggbbaa`. */
export function colourOf(name: Colour, opacity = 1): string {
  const value = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const digits = value.length === 4 ? value.replace(/\w/g, "$&$&") : value;
  const alpha = Math.round(opacity * 255).toString(16);
  return digits + alpha.padStart(2, "0");
}

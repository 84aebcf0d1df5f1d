// Builds web/dist, which is committed so that cargo needs no Node. With --check, fails if it is out of date.

import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build, type Plugin } from "esbuild";

const DIST = "web/dist";
const LOGOS = ["apple", "auth0", "github", "gitlab", "google", "microsoft", "okta"];

const read = (path: string): string => readFileSync(path, "utf8");
const within = (folder: string): string[] => readdirSync(folder).map((name) => `${folder}/${name}`);

/**
 * Pages load the SDK as any application does, and a lazily imported entry from its own address. Both addresses are
 * relative, since the public URL may have a path.
 */
const servedSeparately: Plugin = {
  name: "served-separately",
  setup(bundler) {
    bundler.onResolve({ filter: /.*/ }, ({ path, kind }) => {
      if (path === "@tallygate/browser") return { path: "../sdk/tallygate.js", external: true };
      return kind === "dynamic-import" ? { path: `./${basename(path)}`, external: true } : undefined;
    });
  },
};

function licence(name: string): string {
  const file = within(`node_modules/${name}`).find((path) => /^licen[cs]e/i.test(basename(path)));
  if (!file) throw new Error(`${name} has no licence file to put in the bundle`);
  return `${name}\n\n${read(file).trim()}`;
}

async function bundle(entry: string): Promise<string> {
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    format: "esm",
    target: ["chrome111", "firefox115", "safari16.4"],
    plugins: [servedSeparately],
    metafile: true,
    write: false,
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
  );
  const notices = [...new Set(packages)].map((name) => `/*! ${licence(name)}\n*/\n`);
  return [...notices, ...outputFiles.map((file) => file.text)].join("");
}

interface IconSet {
  width: number;
  height: number;
  icons: Partial<Record<string, { body: string; width?: number; height?: number }>>;
}

/** Providers' logos. One that is drawn in black takes the colour of the text, so that it shows in the dark theme. */
function logos(): string[] {
  const set = JSON.parse(read("node_modules/@iconify-json/logos/icons.json")) as IconSet;
  return LOGOS.map((name) => {
    const { body, width = set.width, height = set.height } = set.icons[`${name}-icon`] ?? set.icons[name] ?? {};
    if (!body) throw new Error(`there is no logo of ${name}`);
    const shapes = `<g fill="currentColor" stroke="none">${body.replaceAll(' fill="#161614"', "")}</g>`;
    return `<symbol id="logo-${name}" viewBox="0 0 ${width} ${height}">${shapes}</symbol>\n`;
  });
}

function sprite(): string {
  const symbols = (JSON.parse(read("web/icons.json")) as string[]).map((name) => {
    const shapes = /<svg[^>]*>(.*)<\/svg>/s.exec(read(`node_modules/lucide-static/icons/${name}.svg`))?.[1];
    if (!shapes) throw new Error(`the icon ${name} is empty`);
    return `<symbol id="${name}" viewBox="0 0 24 24">${shapes.replace(/\s*\n\s*/g, "")}</symbol>\n`;
  });
  const credit = "The logos are from SVG Logos by Gil Barbara (CC0), and are their owners' trademarks.";
  const notice = `<metadata><![CDATA[${licence("lucide-static")}\n\n${credit}]]></metadata>`;
  return `<svg xmlns="http://www.w3.org/2000/svg">\n${notice}\n${[...symbols, ...logos()].join("")}</svg>\n`;
}

const files = new Map([
  ["app.css", await bundle("web/styles/app.css")],
  ["console.css", await bundle("web/styles/console.css")],
  ["icons.svg", sprite()],
  ["logo.svg", read("web/logo.svg")],
  ["tallygate.js", await bundle("web/sdk/src/index.ts")],
]);
for (const entry of within("web/pages")) files.set(basename(entry).replace(/\.ts$/, ".js"), await bundle(entry));
const rows = [...files.keys()].sort().map((name) => `    ("${name}", include_str!("${name}")),\n`);
files.set("index.rs", `// Written by \`npm run build\`.\n[\n${rows.join("")}]\n`);

if (process.argv.includes("--check")) {
  const built = new Map(within(DIST).map((path) => [basename(path), read(path)]));
  const stale = [...new Set([...files.keys(), ...built.keys()])].filter((name) => files.get(name) !== built.get(name));
  if (stale.length > 0) {
    console.error(`${DIST} is out of date (${stale.join(", ")}): run npm run build and commit the result`);
    process.exitCode = 1;
  }
} else {
  rmSync(DIST, { recursive: true, force: true });
  mkdirSync(DIST);
  for (const [name, text] of files) writeFileSync(`${DIST}/${name}`, text);
}

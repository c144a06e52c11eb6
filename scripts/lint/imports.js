// An ESLint rule for the shape of src/. The usual plugins pass over imports of types, which tangle a design just as much.
import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve, sep } from "node:path";
import ts from "typescript";

function fileOf(importer, specifier) {
  if (!specifier.startsWith(".")) return undefined;
  const path = resolve(dirname(importer), specifier);
  return [".ts", ".tsx"].map((ending) => path.replace(/\.js$/, ending)).find(existsSync);
}

const importsOf = (path) =>
  ts.preProcessFile(readFileSync(path, "utf8")).importedFiles.flatMap(({ fileName }) => fileOf(path, fileName) ?? []);

export const importsPointDown = {
  meta: { schema: false },
  create({ filename, options: [{ root, layers }], report }) {
    const partsOf = (path) => relative(root, path).split(sep);
    const layerOf = (path) => layers.findIndex((layer) => [layer].flat().includes(partsOf(path)[0]));
    const taskOf = (path) => (partsOf(path)[0] === "tasks" && partsOf(path).length > 2 ? partsOf(path)[1] : undefined);
    const visited = new Set();
    const wayBack = (path) => {
      if (path === filename) return [path];
      if (visited.has(path)) return undefined;
      visited.add(path);
      const rest = importsOf(path).reduce((found, next) => found ?? wayBack(next), undefined);
      return rest && [path, ...rest];
    };

    const problemWith = (target) => {
      const [from, to] = [filename, target].map((path) => partsOf(path)[0]);
      if (layerOf(target) < layerOf(filename)) return `${from} must not import ${to}, which lies above it.`;
      if (taskOf(filename) && to === "tasks" && taskOf(target) !== taskOf(filename)) {
        return "A task imports its own files and the layers below, never another task or a registry.";
      }
      if (taskOf(target) && from !== "tasks" && from !== "index.ts") return "Find a task through tasks/registry.ts.";
      const cycle = wayBack(target);
      return cycle && `A cycle: ${cycle.map((path) => relative(root, path)).join(" → ")}.`;
    };
    const check = ({ source }) => {
      const target = typeof source?.value === "string" && fileOf(filename, source.value);
      const message = target && problemWith(target);
      if (message) report({ node: source, message });
    };
    return {
      Program(node) {
        if (layerOf(filename) < 0) report({ node, message: `${partsOf(filename)[0]} is in no layer.` });
      },
      "ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration": check,
    };
  },
};

export { XMLParser } from "fast-xml-parser";
export { parse as parseYaml } from "yaml";

export { Parser, type ReadEntry } from "tar";

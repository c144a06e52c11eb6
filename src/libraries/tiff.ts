export { fromArrayBuffer } from "geotiff";

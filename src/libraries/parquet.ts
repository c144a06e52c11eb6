export { asyncBufferFromFile, parquetMetadataAsync, parquetReadObjects } from "hyparquet";
export { compressors } from "hyparquet-compressors";

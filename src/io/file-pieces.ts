/** Equal-sized pieces of files, read as if joined: piece i starts at `offset[i]` in `files[file[i]]`. */
export interface FilePieces {
  files: string[];
  pieceBytes: number;
  file: Uint32Array;
  offset: Float64Array;
}

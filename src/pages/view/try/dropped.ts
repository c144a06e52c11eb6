import { useLayoutEffect, useRef, useState } from "preact/hooks";

const IMAGE_NAME = /^[^.].*\.(jpe?g|jfif|png|webp|gif|tiff?|avif|hei[cf]|bmp|p[bgpn]m)$/is;

/** The images in a folder, at any depth. */
async function imagesIn(entry: FileSystemEntry): Promise<File[]> {
  if (entry.isFile)
    return IMAGE_NAME.test(entry.name)
      ? [await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject))]
      : [];
  const [reader, entries] = [(entry as FileSystemDirectoryEntry).createReader(), [] as FileSystemEntry[]];
  // Each call gives only the next hundred.
  for (
    let some;
    (some = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject))).length > 0;
  )
    entries.push(...some);
  entries.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  return (await Promise.all(entries.map((inner) => imagesIn(inner).catch(() => [])))).flat();
}

/** The items can be asked for only during the event. */
async function filesOf(data: DataTransfer | null): Promise<File[] | undefined> {
  const items = [...(data?.items ?? [])].filter(({ kind }) => kind === "file");
  const found = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? imagesIn(entry).catch(() => []) : Promise.resolve(file ? [file] : []);
  });
  return items.length > 0 ? (await Promise.all(found)).flat() : undefined;
}

/** Gives whether something is being dragged over the page. */
export function useDropAndPaste(add: (files: File[]) => void): boolean {
  const [isDragging, setIsDragging] = useState(false);
  const latestAdd = useRef(add);
  latestAdd.current = add;
  useLayoutEffect(() => {
    const take = (data: DataTransfer | null) => void filesOf(data).then((files) => files && latestAdd.current(files));
    document.ondragover = (event) => (event.preventDefault(), setIsDragging(true));
    document.ondragleave = () => setIsDragging(false);
    document.ondrop = (event) => (event.preventDefault(), setIsDragging(false), take(event.dataTransfer));
    document.onpaste = (event) => take(event.clipboardData);
  }, []);
  return isDragging;
}

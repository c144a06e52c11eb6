import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { counted } from "../../../wording.js";
import type { TryView } from "../../serve/routes.js";
import { HeatedImage, HeatSwitch } from "../parts/heated-image.js";
import { Page } from "../parts/layout.js";
import { ask, type Answer, type Ask } from "./ask.js";
import { Camera } from "./camera.js";
import { Verdict } from "./verdict.js";

const MOST_PHOTOS = 60;

interface Photo {
  file: File;
  url: string;
  answer?: Answer;
}

export function TryPage({ view: { title, classes, needsToken, noHeatMaps } }: { view: TryView }) {
  const [token, setToken] = useState("");
  const [showsHeat, setShowsHeat] = useState(true);
  const [hasCamera, setHasCamera] = useState(false);
  const askServer: Ask = (image) => ask(image, token.trim(), !noHeatMaps);
  const [photos, add, retry] = usePhotos(askServer);
  const isDragging = useDropAndPaste(add);
  return (
    <Page kind="try the model" title={title} facts={[classes !== undefined && counted(classes, "class", "classes")]}>
      {needsToken && (
        <form onSubmit={(event) => event.preventDefault()} onChange={retry}>
          <label>
            Token{" "}
            <input type="password" autocomplete="off" onInput={({ currentTarget }) => setToken(currentTarget.value)} />
          </label>
        </form>
      )}
      <div class={isDragging ? "drop-zone ready" : "drop-zone"}>
        <p>Drop or paste photos anywhere on this page.</p>
        <div class="toolbar">
          <label class="action">
            Choose photos
            <input
              type="file"
              accept="image/*"
              multiple
              onChange={({ currentTarget }) => {
                add([...currentTarget.files!]);
                currentTarget.value = "";
              }}
            />
          </label>
          <button class="action" onClick={() => setHasCamera(!hasCamera)}>
            {hasCamera ? "Stop the camera" : "Use the camera"}
          </button>
        </div>
      </div>
      {noHeatMaps ? <p class="muted note">{noHeatMaps}</p> : <HeatSwitch isOn={showsHeat} onChange={setShowsHeat} />}
      <ul class="answers">
        {hasCamera && <Camera ask={askServer} showsHeat={showsHeat} />}
        {photos.map(({ file, url, answer }) => (
          <li class="card" key={url}>
            {!answer?.error && (
              <div class="photo">
                <HeatedImage
                  src={url}
                  alt="This browser cannot show the format."
                  heatMap={showsHeat ? answer?.heatMap : undefined}
                />
              </div>
            )}
            <Verdict answer={answer} />
            <small class="muted">{file.name}</small>
          </li>
        ))}
      </ul>
    </Page>
  );
}

/** The newest first. They are sent one at a time, so that a whole album does not fill the server's line. */
function usePhotos(askServer: Ask): [Photo[], (files: File[]) => void, () => void] {
  const [photos, setPhotos] = useState<Photo[]>([]);
  const line = useRef(Promise.resolve());
  const send = ({ file, url }: Photo) => {
    line.current = line.current.then(async () => {
      const answer = await askServer(file);
      setPhotos((all) => all.map((photo) => (photo.url === url ? { ...photo, answer } : photo)));
    });
  };
  const add = (files: File[]) => {
    const added = files.map((file): Photo => ({ file, url: URL.createObjectURL(file) }));
    const kept = Math.max(0, MOST_PHOTOS - added.length);
    for (const { url } of photos.slice(kept)) URL.revokeObjectURL(url);
    setPhotos((earlier) => [...added, ...earlier.slice(0, kept)]);
    added.forEach(send);
  };
  return [photos, add, () => photos.filter(({ answer }) => answer?.error).forEach(send)];
}

/** Gives whether something is being dragged over the page. */
function useDropAndPaste(add: (files: File[]) => void): boolean {
  const [isDragging, setIsDragging] = useState(false);
  const latestAdd = useRef(add);
  latestAdd.current = add;
  useLayoutEffect(() => {
    const take = (data: DataTransfer | null) => latestAdd.current([...(data?.files ?? [])]);
    document.ondragover = (event) => (event.preventDefault(), setIsDragging(true));
    document.ondragleave = () => setIsDragging(false);
    document.ondrop = (event) => (event.preventDefault(), setIsDragging(false), take(event.dataTransfer));
    document.onpaste = (event) => take(event.clipboardData);
  }, []);
  return isDragging;
}

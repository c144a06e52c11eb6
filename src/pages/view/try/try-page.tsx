import { useEffect, useRef, useState } from "preact/hooks";
import { counted } from "../../../wording.js";
import type { ModelFacts, TryView } from "../../serve/routes.js";
import { HeatSwitch, Picture } from "../parts/heated-image.js";
import { Page } from "../parts/layout.js";
import type { Answer, Ask } from "./ask.js";
import { Camera } from "./camera.js";
import { useConnection } from "./connection.js";
import { useDropAndPaste } from "./dropped.js";
import { Bars, Verdict } from "./verdict.js";

const MOST_PHOTOS = 60;

interface Photo {
  file: File;
  url: string;
  answer?: Answer | undefined;
}

export function TryPage({ view }: { view: TryView }) {
  const { model, needsToken, hasChanged, ask, refresh, setToken } = useConnection(view.model);
  const [showsHeat, setShowsHeat] = useState(true);
  const [hasCamera, setHasCamera] = useState(false);
  const { photos, remark, add, send } = usePhotos(ask);
  const isDragging = useDropAndPaste(add);
  useEffect(() => void (window.onfocus = () => void refresh()), []);
  const useToken = async () => {
    await refresh();
    photos.filter(({ answer }) => answer?.lacksToken).forEach(send);
  };
  return (
    <Page kind="try the model" title={model?.name ?? "Model"} facts={[model?.task ?? null]}>
      {needsToken && (
        <form onSubmit={(event) => event.preventDefault()} onChange={() => void useToken()}>
          <label>
            Token{" "}
            <input type="password" autocomplete="off" onInput={({ currentTarget }) => setToken(currentTarget.value)} />
          </label>
        </form>
      )}
      <div class={`drop-zone ${isDragging ? "ready" : ""} ${photos.length > 0 || hasCamera ? "used" : ""}`}>
        <p>Drop or paste photos, or a folder of them, anywhere on this page.</p>
        <div class="toolbar">
          <label class="action">
            Choose photos
            <input
              type="file"
              accept="image/*,.heic,.heif,.tif,.tiff"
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
      <p class="note remark" role="status">
        {[hasChanged && "The server has another model now than when this page was opened.", remark]
          .filter(Boolean)
          .join(" ")}
      </p>
      <ul class="answers">
        {hasCamera && <Camera ask={ask} showsHeat={showsHeat} classes={model?.classes} />}
        {photos.map((photo) => (
          <PhotoCard key={photo.url} {...{ photo, model, showsHeat }} onRetry={() => send(photo)} />
        ))}
      </ul>
      {model && !model.noHeatMaps && <HeatSwitch isOn={showsHeat} onChange={setShowsHeat} />}
      {model?.noHeatMaps && !photos.some(({ answer }) => answer?.overlay ?? answer?.shown) && (
        <p class="muted note">{model.noHeatMaps}</p>
      )}
    </Page>
  );
}

function PhotoCard({
  photo: { file, url, answer },
  model,
  showsHeat,
  onRetry,
}: {
  photo: Photo;
  model: ModelFacts | undefined;
  showsHeat: boolean;
  onRetry: () => void;
}) {
  const [isShowable, setIsShowable] = useState(true);
  const src = isShowable ? url : answer?.preview;
  const isStale = answer?.model !== undefined && model !== undefined && answer.model !== model.id;
  return (
    <li class="card">
      <Verdict answer={answer} />
      {isStale && <p class="muted small">This answer is the earlier model's.</p>}
      {(answer?.error !== undefined || isStale) && (
        <button class="more" onClick={onRetry}>
          Try again
        </button>
      )}
      {src && (
        <div class="photo">
          <Picture
            src={src}
            alt={file.name}
            heatMap={showsHeat ? answer?.heatMap : undefined}
            overlay={answer?.overlay}
            onError={() => setIsShowable(false)}
          />
        </div>
      )}
      {answer && <Bars {...{ answer, showsHeat }} classes={isStale ? undefined : model?.classes} />}
      <small class="muted">{file.name}</small>
    </li>
  );
}

/** The newest first. They are sent one at a time, so that a whole album does not fill the server's line. */
function usePhotos(ask: Ask) {
  const [photos, setPhotos] = useState<Photo[]>([]);
  const [remark, setRemark] = useState("");
  const line = useRef(Promise.resolve());
  const send = ({ file, url }: Photo) => {
    const show = (answer?: Answer) =>
      setPhotos((all) => all.map((photo) => (photo.url === url ? { ...photo, answer } : photo)));
    show();
    line.current = line.current.then(async () => show(await ask(file)));
  };
  const add = (files: File[]) => {
    const added = files.slice(0, MOST_PHOTOS).map((file): Photo => ({ file, url: URL.createObjectURL(file) }));
    const removed = photos.slice(MOST_PHOTOS - added.length);
    for (const { url } of removed) URL.revokeObjectURL(url);
    setPhotos((earlier) => [...added, ...earlier].slice(0, MOST_PHOTOS));
    const remarks = [
      files.length === 0 && "There is no image in that.",
      files.length > MOST_PHOTOS &&
        `These are the first ${MOST_PHOTOS} of ${counted(files.length, "photo")}; "headstart predict" takes any number.`,
      removed.length > 0 &&
        `The page holds ${MOST_PHOTOS} photos, so ${counted(removed.length, "earlier one was", "earlier ones were")} removed.`,
    ];
    setRemark(remarks.filter(Boolean).join(" "));
    added.forEach(send);
  };
  return { photos, remark, add, send };
}

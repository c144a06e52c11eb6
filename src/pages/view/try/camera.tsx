import { useEffect, useRef, useState } from "preact/hooks";
import { HeatedImage } from "../parts/heated-image.js";
import type { Answer, Ask } from "./ask.js";
import { Bars, Verdict } from "./verdict.js";

const FRAME_SIDE = 640;
const PAUSE_MS = { usual: 100, afterError: 1000 };

/** Asks about one frame after another, for as long as it is shown. */
export function Camera({ ask, showsHeat, classes }: { ask: Ask; showsHeat: boolean; classes: number | undefined }) {
  const [video, latestAsk] = [useRef<HTMLVideoElement>(null), useRef(ask)];
  const [seen, setSeen] = useState<{ frame?: string; answer: Answer }>();
  latestAsk.current = ask;
  useEffect(() => {
    const stop = new AbortController();
    watch(video.current!, stop.signal, async (frame) => {
      const answer = await latestAsk.current(await blobOf(frame));
      setSeen({ frame: frame.toDataURL("image/jpeg"), answer });
      await new Promise((resolve) => setTimeout(resolve, answer.error ? PAUSE_MS.afterError : PAUSE_MS.usual));
    }).catch((error: Error) => setSeen({ answer: { error: `The camera cannot be used: ${error.message}` } }));
    return () => stop.abort();
  }, []);
  return (
    <li class="card camera" aria-label="Camera">
      <Verdict answer={seen?.answer} />
      <div class="photo">
        <video ref={video} muted playsInline />
        {seen?.frame && (seen.answer.overlay ?? (showsHeat && seen.answer.heatMap)) && (
          <HeatedImage
            src={seen.frame}
            alt="The last frame"
            heatMap={seen.answer.heatMap}
            overlay={seen.answer.overlay}
          />
        )}
      </div>
      {seen && <Bars answer={seen.answer} {...{ classes, showsHeat }} />}
    </li>
  );
}

const blobOf = (canvas: HTMLCanvasElement) =>
  new Promise<Blob>((resolve) => canvas.toBlob((blob) => resolve(blob!), "image/jpeg", 0.9));

async function watch(video: HTMLVideoElement, signal: AbortSignal, take: (frame: HTMLCanvasElement) => Promise<void>) {
  if (!navigator.mediaDevices) {
    throw new Error('a browser allows that only on localhost or over HTTPS. On a phone, "Choose photos" can take one.');
  }
  const stream = await navigator.mediaDevices.getUserMedia({ video: { facingMode: "environment" } });
  const release = () => stream.getTracks().forEach((track) => track.stop());
  if (signal.aborted) return release();
  signal.addEventListener("abort", release);
  video.srcObject = stream;
  await video.play();
  const canvas = document.createElement("canvas");
  while (!signal.aborted) {
    if (!stream.active) throw new Error("it was disconnected.");
    const scale = Math.min(1, FRAME_SIDE / Math.max(video.videoWidth, video.videoHeight));
    Object.assign(canvas, { width: scale * video.videoWidth, height: scale * video.videoHeight });
    canvas.getContext("2d")!.drawImage(video, 0, 0, canvas.width, canvas.height);
    await take(canvas);
  }
}

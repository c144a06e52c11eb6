/** A monitor that keeps what it is told. */
export function recordingMonitor(signal) {
  const events = [];
  const ofType = (type) => events.filter((event) => event.type === type);
  return { signal, events, ofType, emit: (event) => void events.push(event) };
}

// The entry of the script that every page carries.
import { showPage } from "../pages/view/show-page.js";
import { Anomaly } from "./anomaly/report/view.js";
import { Classify } from "./classify/report/view.js";
import { Forecast } from "./forecast/report/view.js";
import { Multilabel } from "./multilabel/report/view.js";
import { Regress } from "./regress/report/view.js";
import { Segment } from "./segment/report/view.js";

showPage({
  classify: Classify,
  multilabel: Multilabel,
  segment: Segment,
  forecast: Forecast,
  regress: Regress,
  anomaly: Anomaly,
});

import {
  BarController,
  BarElement,
  CategoryScale,
  Chart as ChartJs,
  type ChartConfiguration,
  Legend,
  LinearScale,
  LineController,
  LineElement,
  PointElement,
  Tooltip,
} from 'chart.js';
import { type ReactNode, useEffect, useRef } from 'react';

ChartJs.register(
  BarController,
  BarElement,
  CategoryScale,
  Legend,
  LinearScale,
  LineController,
  LineElement,
  PointElement,
  Tooltip,
);
// These show on a light and on a dark page, and to the colour-blind.
Object.assign(ChartJs.defaults, {
  color: '#7b8495',
  borderColor: '#7b849530',
  animation: false,
  maintainAspectRatio: false,
});
const COLOURS = ['#2a8fd0', '#e08a00', '#12a37c', '#cc6fa7', '#d55e00', '#8b7bea', '#8a9a1b', '#7b8495'];

function Chart({
  title,
  description,
  config,
  isTall,
}: {
  title: ReactNode;
  description: string;
  config: ChartConfiguration;
  isTall: boolean;
}): ReactNode {
  const canvas = useRef<HTMLCanvasElement>(null);
  const text = JSON.stringify(config);
  // By its text, so that a refresh that brings the same data draws nothing.
  useEffect(() => {
    const chart = canvas.current && new ChartJs(canvas.current, JSON.parse(text) as ChartConfiguration);
    return () => chart?.destroy();
  }, [canvas, text]);
  return (
    <figure>
      <figcaption>{title}</figcaption>
      <div className={isTall ? 'chart tall' : 'chart'}>
        <canvas ref={canvas} role="img" aria-label={description} />
      </div>
    </figure>
  );
}

interface BarsProps {
  title: ReactNode;
  labels: string[];
  heights: number[];
  /** For charts that are compared. */
  top?: number;
  colour?: number;
}

export function Bars({ title, labels, heights, top, colour = 0 }: BarsProps): ReactNode {
  const config: ChartConfiguration = {
    type: 'bar',
    data: {
      labels: labels.map((label) => (label.length > 20 ? `${label.slice(0, 19)}…` : label)),
      datasets: [
        { data: heights, backgroundColor: COLOURS[colour], categoryPercentage: 1, barPercentage: 0.9 },
      ],
    },
    options: {
      plugins: { legend: { display: false } },
      scales: {
        x: { grid: { display: false }, ticks: { maxTicksLimit: 8 } },
        y: { suggestedMax: top, ticks: { maxTicksLimit: 5 } },
      },
    },
  };
  return (
    <Chart
      title={title}
      description={labels.map((label, n) => `${label}: ${heights[n]}`).join(', ')}
      config={config}
      isTall={top !== undefined}
    />
  );
}

export function Curves({
  title,
  curves,
}: {
  title: string;
  curves: { label: string; points: { x: number; y: number }[] }[];
}): ReactNode {
  const datasets = curves.map(({ label, points }, n) => {
    const colour = COLOURS[n % COLOURS.length];
    return {
      label,
      data: points,
      borderColor: colour,
      backgroundColor: colour,
      borderWidth: 2,
      pointRadius: points.length < 3 ? 4 : 0,
    };
  });
  const config: ChartConfiguration = {
    type: 'line',
    data: { datasets },
    options: {
      interaction: { mode: 'nearest', intersect: false },
      plugins: { legend: { position: 'bottom', labels: { boxHeight: 1, boxWidth: 16 } } },
      scales: { x: { type: 'linear', bounds: 'data', title: { display: true, text: 'step' } } },
    },
  };
  return (
    <Chart
      title={title}
      description={curves
        .map(({ label, points }) => `${label} ends at ${points.at(-1)?.y ?? 'nothing'}`)
        .join(', ')}
      config={config}
      isTall
    />
  );
}

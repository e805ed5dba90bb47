import { QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { createRoot } from 'react-dom/client';
import { BrowserRouter, Route, Routes } from 'react-router';
import { Page } from './components/page.js';
import { FirstBucket, Layout } from './layout.js';
import { openSession, SignedIn } from './session.js';
import { Audit, Keys } from './views/access.js';
import { Dataset, Datasets } from './views/datasets.js';
import { Experiment, Experiments, MlflowLink } from './views/experiments.js';
import { Model, Models } from './views/models.js';
import { Notebook, Notebooks } from './views/notebooks.js';
import { Overview } from './views/overview.js';
import { TaskPage } from './views/task.js';
import { Tasks } from './views/tasks.js';

const VIEWS = {
  overview: Overview,
  keys: Keys,
  audit: Audit,
  datasets: Datasets,
  dataset: Dataset,
  models: Models,
  model: Model,
  tasks: Tasks,
  task: TaskPage,
  notebooks: Notebooks,
  notebook: Notebook,
  experiments: Experiments,
  experiment: Experiment,
  mlflow: MlflowLink,
};

// The gateway may well be reachable while the browser takes itself for offline.
const queries = new QueryClient({
  defaultOptions: { queries: { retry: false, networkMode: 'always' }, mutations: { networkMode: 'always' } },
});
const opened = await openSession();

// A panel shows its own error.
createRoot(document.getElementById('console') ?? document.body, { onCaughtError: () => undefined }).render(
  <QueryClientProvider client={queries}>
    <SignedIn opened={opened}>
      <BrowserRouter useTransitions={false}>
        <Routes>
          <Route path="/b/:bucket" element={<Layout />}>
            {Object.entries(VIEWS).map(([path, View]) => (
              <Route key={path} path={path} element={<View />} />
            ))}
            <Route
              path="*?"
              element={<Page title="There is no such page" about="Choose one on the left." />}
            />
          </Route>
          <Route path="/buckets/:bucket" element={<FirstBucket />} />
          <Route path="*" element={<FirstBucket />} />
        </Routes>
      </BrowserRouter>
    </SignedIn>
  </QueryClientProvider>,
);

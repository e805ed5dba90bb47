import { StoreService } from '@ohmline/contracts/v1/store';
import { useQuery } from '@tanstack/react-query';
import { type ReactNode, useContext } from 'react';
import { Link, Navigate, Outlet, useLocation, useNavigate, useParams } from 'react-router';
import { useAddress, useChoices } from './address.js';
import { useApi } from './api.js';
import { Page } from './components/page.js';
import { SessionContext, signOut, useMay } from './session.js';

const SECTIONS = {
  overview: 'Overview',
  datasets: 'Datasets',
  models: 'Models',
  tasks: 'Tasks',
  notebooks: 'Notebooks',
  experiments: 'Experiments',
};
const ADMINS_SECTIONS = { keys: 'Keys', audit: 'Audit log' };

export function FirstBucket(): ReactNode {
  const { roles } = useContext(SessionContext);
  const { hash } = useLocation();
  const own = roles['*'] || roles.default ? 'default' : (Object.keys(roles)[0] ?? 'default');
  const { bucket = own } = useParams();
  // MLflow's clients print links to #/experiments/<id> and #/experiments/<id>/runs/<id>.
  const [, experiment, run = ''] = /^#\/experiments\/(\w+)(?:\/runs\/(\w+))?/.exec(hash) ?? [];
  const view = experiment ? `mlflow?${String(new URLSearchParams({ experiment, run }))}` : 'overview';
  return <Navigate to={`/b/${encodeURIComponent(bucket)}/${view}`} replace />;
}

export function Layout(): ReactNode {
  const { name } = useContext(SessionContext);
  const address = useAddress();
  const { pathname } = useLocation();
  const [choices] = useChoices();
  // The view of one dataset belongs to the section of datasets, and so on.
  const shown = pathname.split('/').at(-1) ?? '';
  const mayRead = useMay('read');
  const isAdmin = useMay('admin');
  return (
    <>
      <header className="sidebar">
        <div>
          <a className="skip" href="#content">
            Skip to the content
          </a>
          <strong>Ω Ohmline</strong>
          <BucketSwitcher />
          <nav>
            {Object.entries({ ...(mayRead && SECTIONS), ...(isAdmin && ADMINS_SECTIONS) }).map(
              ([view, title]) => (
                <Link
                  key={view}
                  to={address(view)}
                  aria-current={[shown, `${shown}s`].includes(view) ? 'page' : undefined}
                >
                  {title}
                </Link>
              ),
            )}
          </nav>
          <small>Signed in with {name}</small>
          <button className="outline contrast" onClick={() => void signOut()}>
            Sign out
          </button>
        </div>
      </header>
      <main id="content" key={[pathname, choices.name, choices.id].join()}>
        {mayRead ? (
          <Outlet />
        ) : (
          <Page
            title="Nothing to see here"
            about="Your key may not read this bucket. Choose another, or ask its admin for the role read."
          />
        )}
      </main>
    </>
  );
}

function BucketSwitcher(): ReactNode {
  const { roles } = useContext(SessionContext);
  const { bucket, call } = useApi();
  const navigate = useNavigate();
  const { data } = useQuery({
    queryKey: ['buckets'],
    queryFn: () => call(StoreService.method.listBuckets, {}),
    enabled: useMay('read'),
  });
  const own = Object.keys(roles).map((each) => (each === '*' ? 'default' : each));
  return (
    <label>
      Bucket
      <select value={bucket} onChange={({ target }) => void navigate(`/b/${target.value}/overview`)}>
        {[...new Set([bucket, ...own, ...(data?.buckets ?? [])])].sort().map((each) => (
          <option key={each}>{each}</option>
        ))}
      </select>
    </label>
  );
}

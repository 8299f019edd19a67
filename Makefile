# `make demo` and `make test` install what they need on Debian or Ubuntu; see docs/installation.md.

APT_RUN = python3-petsc4py-real python3-slepc4py-real python3-petsc4py python3-slepc4py python3-mpi4py \
	python3-h5py-mpi python3-scipy python3-venv openmpi-bin libopenblas0-serial
APT_TEST = git chromium
APT_SLURM = slurmctld slurmd slurm-client munge libpmix-dev iproute2 procps

BIN = .venv/bin
CURRENT = .venv-current
CONDA := $(firstword $(foreach program,micromamba mamba conda,$(shell command -v $(program))))
CONDA_PACKAGES = mpi4py petsc4py slepc4py 'petsc=*=*real*' mpich fenics-dolfinx h5py scipy matplotlib-base pip
IN_CURRENT = env -u PETSC_DIR -u SLEPC_DIR PATH="$(CURDIR)/$(CURRENT)/bin:$$PATH"
PYTEST_FLAGS = -q -n 2 --dist worksteal

# Open MPI refuses root, and more ranks than cores, unless it is told otherwise.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
export PIP_DISABLE_PIP_VERSION_CHECK = 1
# The tests start Python hundreds of times.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-tools lint current-tools test-current slurm-test

demo: install
	mkdir -p out
	mpiexec -n 2 $(BIN)/ahtbd run ahtbd_hpc/examples/bratu-square.toml \
		-o out/bratu-square.h5 --plot out/bratu-square.png --overwrite
	@echo && $(BIN)/ahtbd show out/bratu-square.h5 && echo && echo "The picture is $(CURDIR)/out/bratu-square.png"

install: .venv/installed

.venv/installed: pyproject.toml Makefile
	scripts/apt-install.sh $(APT_RUN)
	/usr/bin/python3 -m venv --system-site-packages .venv
	$(BIN)/python scripts/keep_debian_packages.py
	$(BIN)/pip install -q -e .
	$(BIN)/python -m compileall -q ahtbd_hpc
	touch $@

test-tools: .venv/installed-tests

.venv/installed-tests: .venv/installed
	scripts/apt-install.sh $(APT_TEST)
	$(BIN)/pip install -q --no-compile -e '.[test,viewers,lint]'
	touch $@

lint: test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest $(PYTEST_FLAGS)

# The tests on conda-forge's current PETSc, with NumPy 2, MPICH and DOLFINx. TESTS narrows them, as pytest's arguments.
ifeq ($(CONDA),)
current-tools:
test-current:
	@echo "Skipped the tests on conda-forge's PETSc: none of micromamba, mamba and conda is on PATH."
else
current-tools: $(CURRENT)/installed
test-current: current-tools
	$(IN_CURRENT) python -m pytest $(PYTEST_FLAGS) $(TESTS)
endif

$(CURRENT)/created:
	rm -rf $(CURRENT)
	$(CONDA) create -y -q -p "$(CURDIR)/$(CURRENT)" --override-channels -c conda-forge $(CONDA_PACKAGES) >/dev/null
	touch $@

$(CURRENT)/installed: $(CURRENT)/created pyproject.toml
	$(IN_CURRENT) python -m pip install -q --no-compile -e '.[test]'
	touch $@

# Starts a private two-node SLURM, runs every script in slurm/ under it, and stops it again.
slurm-test: install
	scripts/apt-install.sh $(APT_SLURM)
	PATH="$(CURDIR)/$(BIN):$$PATH" slurm/local/with-cluster.sh slurm/local/try-scripts.sh out/slurm

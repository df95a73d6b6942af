"""The paper's heart: from the moments u = ⟨u φ⟩ to the ansatz u_ME(Λ), with Λ = λᵀφ.

entropies        s(u), and u_ME = (s′)⁻¹                         Sections 2 and 6
newton           the dual problem, min ⟨s*(λᵀφ)⟩ − λᵀu           Section 2
dual_solver      its stopping test, |⟨u_ME(Λ) φ⟩ − u| < τ        Section 3
realizability    whether any function in [u₋, u₊] has these u    Section 2
filters          the damping of moments, which some of IPM's rivals use
closures         all that for a set of cells; and Galerkin's and collocation's counterparts

Algorithm 2 calls these from `Stepper.step`, in `solver/stepper.py`. Nothing here knows of grids.
"""
